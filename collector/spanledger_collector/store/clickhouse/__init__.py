"""The ledger of a cluster: rows in ClickHouse, and the order of writes in Postgres."""
