"""The runner, its records, and the statistics that summarise them. They know no problems."""
