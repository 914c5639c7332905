"""One folder for each job kind, and what they share: job files, running a job, and finished runs."""
