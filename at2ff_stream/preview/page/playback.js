// Playing a shot in a loop. The server makes a video of it, with the original above the result.

import { pause } from "./common.js";
import { get, post } from "./server.js";

export class Playback {
  video = Object.assign(document.createElement("video"), { loop: true, muted: true, playsInline: true });
  wish = null; // set from the moment that playing is asked for
  positions = null; // in the file, of each frame of the video, while it plays
  onProgress = () => {}; // gets the share of the shot that is ready
  onFrame = () => {}; // gets the video and the position of the frame that it shows

  get isOn() {
    return Boolean(this.wish);
  }

  get position() {
    const time = this.positions[0] + this.video.currentTime + 1e-3;
    return this.positions.findLast((position) => position <= time);
  }

  async start(time) {
    const wish = (this.wish = {});
    const kind = this.video.canPlayType('video/mp4; codecs="avc1.640028"') ? "mp4" : "webm";
    let state;
    while (!(state = await (await post("play", { time, kind })).json()).is_ready) {
      if (state.error) throw new Error(state.error);
      if (this.wish !== wish) return;
      this.onProgress(state.share);
      await pause(150);
    }
    const file = await (await get("video", { serial: state.serial })).blob();
    if (this.wish !== wish) return;
    URL.revokeObjectURL(this.video.src);
    this.video.src = URL.createObjectURL(file);
    this.video.currentTime = Math.max(time - state.positions[0], 0) + 1e-3;
    await this.video.play();
    if (this.wish !== wish) return;
    this.positions = state.positions;
    this.draw(wish);
  }

  draw(wish) {
    if (this.wish !== wish) return;
    Object.assign(this.video, { width: this.video.videoWidth, height: this.video.videoHeight });
    if (this.video.readyState >= this.video.HAVE_CURRENT_DATA) this.onFrame(this.video, this.position);
    requestAnimationFrame(() => this.draw(wish));
  }

  // Returns the position at which it has stopped, or null if it had not begun.
  stop() {
    const position = this.positions && this.position;
    this.video.pause();
    this.wish = this.positions = null;
    return position;
  }
}
