from bayestsm.cli import main

main()
