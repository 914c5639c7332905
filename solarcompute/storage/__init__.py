"""Local and S3 locations, and the run folder that lives in one."""
