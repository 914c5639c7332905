"""The best subsidy by place and year, with pollution, learning and innovation counted together."""
