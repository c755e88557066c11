"""Running a sweep's work, inline or on Ray. No other package imports Ray.

Both engines pass the same values between the same three objects:

    Scheduler --Job--> Worker --Pieces--> Coordinator --blocks--> Scheduler, which checkpoints and writes them

`inline` calls them in one process. `ray_engine` runs the workers and the coordinator as actors, in a Ray that
`ray_session` starts or joins.
"""
