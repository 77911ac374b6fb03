FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
ARG VERSION=dev
ARG COMMIT=unknown
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
      -ldflags "-s -w -X main.version=$VERSION -X main.commit=$COMMIT" \
      -o /out/holdline ./cmd/holdline \
 && mkdir /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/holdline /holdline
# For the embedded log: mount a volume here. With HOLDLINE_NATS_URL set, nothing is written.
COPY --from=build --chown=65532:65532 /out/data /data
ENV HOLDLINE_LISTEN=:8080 HOLDLINE_ADMIN_LISTEN=:8081 HOLDLINE_DATA_DIR=/data TMPDIR=/data
USER 65532:65532
EXPOSE 8080 8081
ENTRYPOINT ["/holdline"]
CMD ["run"]
