"""Moving appliances' cycles on a signal, after Mancini et al., doi:10.3390/en14113080."""
