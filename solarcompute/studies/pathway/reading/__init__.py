"""The parts of reading the pathway job's tables that `inputs.py` hands on."""
