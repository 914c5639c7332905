"""What users call: run, check, submit, what-ifs, finished runs and the list of kinds."""
