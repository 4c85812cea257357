from agglo.cli import main

main(prog_name="agglo")
