def whole_horizon(result, policy, quantity):
    """These rows of a run's or a what-if's `impacts`, by area."""
    rows = result["impacts"].query("policy == @policy and quantity == @quantity")
    return rows[rows["year"].isna()].set_index("area")
