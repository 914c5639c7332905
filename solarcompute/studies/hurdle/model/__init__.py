"""The economics: demand as counts, and what a rebate buys."""
