# Prefect's server on PostgreSQL, a Dask cluster, and `discrim serve`. See docs/reference/operations.md.
#
#   export POSTGRES_PASSWORD=... DISCRIM_DATA=/srv/discrim DISCRIM_USER=$(id -u):$(id -g)
#   docker compose -f deploy/compose.yaml up --build --detach
#
# Only Prefect's port is published, and only on loopback. Whoever reaches that port or Dask's can run code here.
name: discrim

x-discrim: &discrim
  image: discrim
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-with-data: &with-data
  <<: *discrim
  user: ${DISCRIM_USER:-1000:1000}
  volumes:
    - ${DISCRIM_DATA:?name the folder that holds nightly.yaml}:/data

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, prefect]
      interval: 2s
      retries: 30

  prefect:
    <<: *discrim
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: database
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      database: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      start_period: 120s

  scheduler:
    <<: *discrim
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    depends_on:
      prefect: {condition: service_started}  # which builds the image

  worker:
    <<: *with-data
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy:
      replicas: 2
    depends_on:
      scheduler: {condition: service_started}

  serve:
    <<: *with-data
    command: [discrim, serve, /data/nightly.yaml]
    stop_grace_period: 20s
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_UI_URL: http://127.0.0.1:4200
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    depends_on:
      prefect: {condition: service_healthy}
      worker: {condition: service_started}

volumes:
  database:
