"""Each goal's answer, in one form, from whichever fitter suits it."""
