from skott_ray.cli import main

main(prog_name="skott-ray")
