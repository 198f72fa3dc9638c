"""The reserve review: selections, risk margins, and the bridge between two valuations."""
