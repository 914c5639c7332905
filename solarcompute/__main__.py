from solarcompute.cli.main import main

main()
