"""What every job kind builds on: the `Study` interface, job files, common settings and common tables."""
