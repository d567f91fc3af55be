"""The vehicle model that all fleets share: timetables in, whole-minute schedules out."""
