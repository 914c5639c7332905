"""One folder for each job kind. All have the same skeleton.

settings.py   the job file's schema
inputs.py     tables to validated arrays, with any helpers in reading/
pipeline.py   the stages; the only file that meets the runtime
whatif.py     a user's own policy, put to the fitted model
example.py    synthetic inputs from known parameters
model/        the economics; fitted.py is the estimated model
results/      tables, the answer and figures
"""
