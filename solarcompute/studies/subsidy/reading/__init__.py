"""The parts of reading the subsidy job's tables that `inputs.py` hands on."""
