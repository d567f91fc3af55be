"""What all providers of reserve share: sizing, pricing and booking their offers."""
