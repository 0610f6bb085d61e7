"""An assessment as one HTML `page`, and the `pictures` that it shares with `plotting`."""
