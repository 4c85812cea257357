from agglo.cli import start

start()
