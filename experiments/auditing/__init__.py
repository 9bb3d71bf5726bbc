"""Two checks of the privacy guarantee that do not take its proof on trust."""
