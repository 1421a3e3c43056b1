"""The amygdala, the temporal horn and the parahippocampal gyrus."""
