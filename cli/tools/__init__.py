"""The commands of `longhippo-tools`."""
