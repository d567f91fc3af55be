from auction.cli import main

main()
