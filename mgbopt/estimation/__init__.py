"""Models from records: counting a log's transitions, shrinking each unit's towards all, and the index's error."""
