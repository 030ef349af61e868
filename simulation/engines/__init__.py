"""The two engines, which run one scenario through the same rules."""
