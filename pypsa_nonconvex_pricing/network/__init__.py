"""The only code that knows PyPSA's and linopy's names."""
