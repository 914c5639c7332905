"""The parts of reading the dispatch job's tables that `inputs.py` hands on."""
