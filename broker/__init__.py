"""Getting bytes between parties: topics, links and brokers. Its modules are private."""
