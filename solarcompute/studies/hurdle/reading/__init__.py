"""The parts of reading the hurdle job's tables that `inputs.py` hands on."""
