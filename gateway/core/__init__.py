"""What every subject uses: periods, errors and their messages, access, settings and the clock."""
