"""The parts of reading the installers job's tables that `inputs.py` hands on."""
