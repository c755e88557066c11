"""The advertising platforms: how they bid, overspend and round (`facts`), and their words (`jargon`)."""
