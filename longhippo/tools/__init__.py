"""The back ends of longhippo-tools."""
