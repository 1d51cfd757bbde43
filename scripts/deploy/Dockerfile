# Build this with `make image`, which lays out root/ and state/.
FROM scratch

COPY root/ /
# A new volume takes its owner from this folder.
COPY --chown=65532:65532 state/ /var/lib/

USER 65532:65532
ENV PATH=/usr/bin \
    KEYTOLL_DATA_DIR=/var/lib/keytoll \
    KEYTOLL_LISTEN=0.0.0.0:8420 \
    KEYTOLL_CLUSTER_LISTEN=0.0.0.0:8421
VOLUME /var/lib/keytoll
EXPOSE 8420 8421/tcp 8421/udp

HEALTHCHECK --interval=5s --timeout=4s --start-period=30s CMD ["keytoll", "ready"]
ENTRYPOINT ["keytoll"]
CMD ["serve"]
