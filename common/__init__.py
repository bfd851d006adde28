"""The basics that every other package needs: errors, array types, optional imports and the compiler."""
