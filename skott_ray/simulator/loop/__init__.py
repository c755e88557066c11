"""The simulation loop: an algorithm plans, a market delivers, and the algorithm learns.

    loop.py         `Simulation`, which steps one algorithm against one `Environment`
    advertiser.py   an algorithm at work, with the reports that are on their way to it
    competition.py  the `Environment` in which other advertisers bid too
    environment.py  `Environment`, the interface of a market
    factory.py      the one place that chooses a market and its ceiling
    recorder.py     what is kept of each epoch, and why money was left unspent
    measures.py     the order of the measures in the recorded arrays

To add a market, write a class in `simulator/markets/` that meets `Environment`. Then return it from
`factory.build_environment`, and its ceiling from `factory.build_ceiling`.
"""
