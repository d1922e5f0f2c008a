"""How often tests reject, on sub-samples or on simulated samples."""
