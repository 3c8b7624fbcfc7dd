"""The jobs that a `ComposedModel` hands over: assembly, adapting to data, moments and checks."""
