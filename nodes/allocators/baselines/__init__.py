"""The field's standard schedulers. Each RRH serves its own users at full power. Start reading at `schedulers`."""
