from rayrcd.cli import main

main()
