"""What operators watch: the present situation, alarms and gauges."""
