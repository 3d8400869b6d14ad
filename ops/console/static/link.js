// The page's one WebSocket. Credentials travel in its first frame and never in a cookie, so no
// other site's request can carry them. It reconnects until it is refused.

const RETRY_MS = 500;

export class Link {
  #handlers;
  #socket = null;
  #timer;

  /** `handlers` has a function for each type of frame, and `closed`. */
  constructor(handlers) {
    this.#handlers = handlers;
  }

  open(credentials) {
    this.close();
    const url = new URL("live", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url));
    socket.onopen = () => this.send({ type: "hello", ...credentials });
    socket.onmessage = ({ data }) => {
      const frame = JSON.parse(data);
      if (frame.type === "refused" && !frame.retry) this.close();
      this.#handlers[frame.type](frame);
    };
    socket.onclose = () => {
      this.#timer = setTimeout(() => this.open(credentials), RETRY_MS);
      this.#handlers.closed();
    };
  }

  /** Whether the frame could be sent. Nothing is queued: a late order is worse than none. */
  send(frame) {
    const isOpen = this.#socket?.readyState === WebSocket.OPEN;
    if (isOpen) this.#socket.send(JSON.stringify(frame));
    return isOpen;
  }

  close() {
    clearTimeout(this.#timer);
    if (this.#socket) {
      this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    this.#socket = null;
  }
}
