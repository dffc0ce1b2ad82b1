# The image holds one static binary and nothing else. Build that first:
#
#   cargo rustc --release --locked --bin strnn -- -C target-feature=+crt-static -C strip=symbols
#   podman build --tag strnn .

# A dynamically linked binary cannot start without its loader, and the system says only "no such file or directory".
# The file's name puts the real cause into that message.
FROM scratch AS checked
COPY --chmod=755 target/release/strnn /strnn-must-be-linked-statically-see-the-Containerfile
RUN ["/strnn-must-be-linked-statically-see-the-Containerfile", "--version"]

FROM scratch
COPY --from=checked /strnn-must-be-linked-statically-see-the-Containerfile /strnn
COPY LICENSE /LICENSE
# Kubernetes can check runAsNonRoot only against a number.
USER 65532:65532
EXPOSE 7300/udp
ENTRYPOINT ["/strnn"]
