from spanledger_collector.cli.main import main

main()
