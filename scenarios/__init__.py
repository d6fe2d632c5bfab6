"""The scenario schema, its loader and the bundled scenarios. Internal: import from `emulator`."""

__all__: list[str] = []
