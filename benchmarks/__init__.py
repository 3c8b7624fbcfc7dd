"""Side-by-side timings. Run ``make benchmark``, with nothing else running."""
