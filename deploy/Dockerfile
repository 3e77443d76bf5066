# Not built with a Docker engine: see docs/guides/administrator.md for what has been checked.
# From the repository's root: docker build -f deploy/Dockerfile -t relevo .
# The image holds no database or broker. Give it RELEVO_DATABASE_URL and RELEVO_MQTT_URL.
FROM python:3.12-slim AS build
COPY . /src
RUN python -m venv /opt/relevo && /opt/relevo/bin/pip install --no-cache-dir "/src[iec104,sms]"

FROM python:3.12-slim
RUN groupadd --gid 10001 relevo \
    && useradd --uid 10001 --gid relevo --home-dir /var/lib/relevo relevo \
    && install -d -o relevo -g relevo -m 700 /var/lib/relevo /var/lib/relevo-broker
COPY --from=build /opt/relevo /opt/relevo
ENV PATH=/opt/relevo/bin:$PATH RELEVO_DATA_DIR=/var/lib/relevo
USER 10001:10001
WORKDIR /var/lib/relevo
EXPOSE 8080
# serve writes this file once it is ready, and removes it as it stops.
HEALTHCHECK --interval=5s --start-period=2m CMD ["test", "-f", "/var/lib/relevo/connection.json"]
ENTRYPOINT ["relevo"]
CMD ["serve"]
