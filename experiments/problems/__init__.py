"""Problems whose answers are known: for the tuner, for the acquisition and for the engine."""
