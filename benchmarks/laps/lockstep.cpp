// A TORCS robot that is also preloaded into TORCS. It replaces GLUT with a surfaceless EGL buffer,
// and the wall clock with a count of frames, so that TORCS runs in lockstep and needs no screen.
// For each frame it writes a State and the RGB picture to $FRAME_FD, and reads a Command from
// $COMMAND_FD.
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GL/gl.h>
#include <unistd.h>

#include <vector>

#include <tgf.h>
#include <car.h>
#include <raceman.h>
#include <robot.h>
#include <robottools.h>

namespace {

struct State {  // as in torcs.py
  float time, x, y, yaw, speed, left, heading, curvature, width, distance;
};
struct Command {
  float tire_angle, speed;
};
using KeyHandler = void (*)(unsigned char, int, int);

constexpr int kNoContext = 3, kNoRace = 4;  // exit codes
constexpr unsigned char kEnter = 13;
constexpr double kCountdown = 1.1;  // [s] for which "Ready, Set, Go" covers the picture

int width, height;
double clock_seconds = 1;
tCarElt *car;
tSituation *situation;
Command command;
float pedal_integral;
void (*display)();
void (*reshape)(int, int);
KeyHandler key_down, key_up;

float setting(const char *name) { return atof(getenv(name)); }

void send(const void *data, size_t size) {
  for (auto next = static_cast<const char *>(data); size > 0;) {
    ssize_t written = write(setting("FRAME_FD"), next, size);
    if (written <= 0) _exit(0);
    next += written;
    size -= written;
  }
}

// Follow the commanded speed with a PI controller on the pedals.
void drive(int, tCarElt *, tSituation *) {
  memset(&car->ctrl, 0, sizeof car->ctrl);
  float error = command.speed - car->_speed_x;
  pedal_integral = fmin(fmax(pedal_integral + 0.1f * error * situation->deltaTime, 0), 0.4);
  if (situation->currentTime < 0) pedal_integral = 0;
  float pedal = command.speed > 0 ? 0.25f * error + pedal_integral : -0.4f;
  car->_steerCmd = command.tire_angle / car->_steerLock;
  car->_gearCmd = car->_speed_x > 18 ? 2 : 1;
  car->_accelCmd = fmin(fmax(pedal, 0), 0.5);
  car->_brakeCmd = fmin(fmax(-pedal, 0), 0.4);
}

void begin_race(int, tCarElt *own, tSituation *race) {
  car = own;
  situation = race;
  car->_bonnetPos_x = car->_bonnetPos_y = 0;
  car->_bonnetPos_z = setting("CAMERA_HEIGHT");
}

int init_robot(int index, void *interface) {
  auto robot = static_cast<tRobotItf *>(interface);
  robot->index = index;
  robot->rbNewRace = begin_race;
  robot->rbDrive = drive;
  robot->rbNewTrack = [](int, tTrack *, void *, void **setup, tSituation *) { *setup = nullptr; };
  return 0;
}

State true_state() {
  float heading = car->_yaw - RtTrackSideTgAngleL(&car->_trkPos);
  NORM_PI_PI(heading);
  const tTrackSeg *segment = car->_trkPos.seg;
  float curvature = 0;
  if (segment->type != TR_STR) curvature = (segment->type == TR_LFT ? 1 : -1) / segment->radius;
  return {static_cast<float>(situation->currentTime), car->_pos_X, car->_pos_Y, car->_yaw,
          car->_speed_x, car->_trkPos.toMiddle, heading, curvature, segment->width, car->_distRaced};
}

// Press Enter until the menus have led to a quick race.
void start_race() {
  for (int presses = 0; !car; presses++) {
    if (presses > 50) _exit(kNoRace);
    display();
    if (!car && key_down) key_down(kEnter, 0, 0);
    if (!car && key_up) key_up(kEnter, 0, 0);
  }
}

}  // namespace

double GfTimeClock() { return clock_seconds; }

extern "C" {

int lockstep(tModInfo *modules) {
  memset(modules, 0, 10 * sizeof *modules);
  modules->name = strdup("lockstep");
  modules->desc = strdup("");
  modules->fctInit = init_robot;
  modules->gfId = ROB_IDENT;
  return 0;
}

int glutCreateWindow(const char *) {
  const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_BIT,
                           EGL_RED_SIZE, 8, EGL_DEPTH_SIZE, 24, EGL_NONE};
  const EGLint size[] = {EGL_WIDTH, width, EGL_HEIGHT, height, EGL_NONE};
  EGLDisplay screen = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, 0);
  EGLConfig config;
  EGLint count;
  eglInitialize(screen, 0, 0);
  eglBindAPI(EGL_OPENGL_API);
  eglChooseConfig(screen, wanted, &config, 1, &count);
  EGLSurface surface = eglCreatePbufferSurface(screen, config, size);
  EGLContext context = eglCreateContext(screen, config, 0, 0);
  if (!eglMakeCurrent(screen, surface, surface, context)) _exit(kNoContext);
  return 1;
}

void glutMainLoop() {
  reshape(width, height);
  start_race();
  std::vector<unsigned char> rgb(width * height * 3);
  while (true) {
    clock_seconds += setting("FRAME_PERIOD");
    display();
    if (situation->currentTime < kCountdown) continue;
    State state = true_state();
    glPixelStorei(GL_PACK_ALIGNMENT, 1);
    glReadPixels(0, 0, width, height, GL_RGB, GL_UNSIGNED_BYTE, rgb.data());
    send(&state, sizeof state);
    send(rgb.data(), rgb.size());
    if (read(setting("COMMAND_FD"), &command, sizeof command) != sizeof command) _exit(0);
  }
}

void glutInitWindowSize(int columns, int rows) { width = columns, height = rows; }
void glutDisplayFunc(void (*function)()) { display = function; }
void glutReshapeFunc(void (*function)(int, int)) { reshape = function; }
void glutKeyboardFunc(KeyHandler function) { key_down = function; }
void glutKeyboardUpFunc(KeyHandler function) { key_up = function; }
void *glXGetCurrentContext() { return eglGetCurrentContext(); }
int glutExtensionSupported(const char *name) {
  return strstr(reinterpret_cast<const char *>(glGetString(GL_EXTENSIONS)), name) != nullptr;
}

#define IGNORE(name) int glut##name() { return 0; }
IGNORE(Get) IGNORE(GetModifiers) IGNORE(IdleFunc) IGNORE(Init) IGNORE(InitDisplayMode)
IGNORE(InitWindowPosition) IGNORE(MotionFunc) IGNORE(MouseFunc) IGNORE(PassiveMotionFunc)
IGNORE(PostRedisplay) IGNORE(SetCursor) IGNORE(SpecialFunc) IGNORE(SpecialUpFunc)
IGNORE(SwapBuffers) IGNORE(TimerFunc) IGNORE(WarpPointer)

}  // extern "C"
