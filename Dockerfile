# `docker/stage.sh bin/image` prepares what is copied here; `make up` runs it.
FROM scratch
COPY bin/image/root /
# A new volume takes its owner from the folder that it covers.
COPY --chown=65532:65532 bin/image/empty /data
COPY --chown=65532:65532 bin/image/empty /tickets
USER 65532:65532
ENV P2CSTORE_HOME=/data TMPDIR=/data PATH=/
HEALTHCHECK --interval=5s --timeout=10s --start-period=1m CMD ["/p2cstore", "health"]
ENTRYPOINT ["/p2cstore"]
