// Drops a pile of boxes and balls on the ground. Debian: the source of box2d.
#include "src/common/b2_block_allocator.cpp"
#include "src/common/b2_draw.cpp"
#include "src/common/b2_math.cpp"
#include "src/common/b2_settings.cpp"
#include "src/common/b2_stack_allocator.cpp"
#include "src/common/b2_timer.cpp"
#include "src/collision/b2_broad_phase.cpp"
#include "src/collision/b2_chain_shape.cpp"
#include "src/collision/b2_circle_shape.cpp"
#include "src/collision/b2_collide_circle.cpp"
#include "src/collision/b2_collide_edge.cpp"
#include "src/collision/b2_collide_polygon.cpp"
#include "src/collision/b2_collision.cpp"
#include "src/collision/b2_distance.cpp"
#include "src/collision/b2_dynamic_tree.cpp"
#include "src/collision/b2_edge_shape.cpp"
#include "src/collision/b2_polygon_shape.cpp"
#include "src/collision/b2_time_of_impact.cpp"
#include "src/dynamics/b2_body.cpp"
#include "src/dynamics/b2_chain_circle_contact.cpp"
#include "src/dynamics/b2_chain_polygon_contact.cpp"
#include "src/dynamics/b2_circle_contact.cpp"
#include "src/dynamics/b2_contact.cpp"
#include "src/dynamics/b2_contact_manager.cpp"
#include "src/dynamics/b2_contact_solver.cpp"
#include "src/dynamics/b2_distance_joint.cpp"
#include "src/dynamics/b2_edge_circle_contact.cpp"
#include "src/dynamics/b2_edge_polygon_contact.cpp"
#include "src/dynamics/b2_fixture.cpp"
#include "src/dynamics/b2_friction_joint.cpp"
#include "src/dynamics/b2_gear_joint.cpp"
#include "src/dynamics/b2_island.cpp"
#include "src/dynamics/b2_joint.cpp"
#include "src/dynamics/b2_motor_joint.cpp"
#include "src/dynamics/b2_mouse_joint.cpp"
#include "src/dynamics/b2_polygon_circle_contact.cpp"
#include "src/dynamics/b2_polygon_contact.cpp"
#include "src/dynamics/b2_prismatic_joint.cpp"
#include "src/dynamics/b2_pulley_joint.cpp"
#include "src/dynamics/b2_revolute_joint.cpp"
#include "src/dynamics/b2_weld_joint.cpp"
#include "src/dynamics/b2_wheel_joint.cpp"
#include "src/dynamics/b2_world.cpp"
#include "src/dynamics/b2_world_callbacks.cpp"

int main() {
  b2World world(b2Vec2(0, -10));
  b2BodyDef place;
  b2EdgeShape ground;
  ground.SetTwoSided(b2Vec2(-40, 0), b2Vec2(40, 0));
  world.CreateBody(&place)->CreateFixture(&ground, 0);
  b2PolygonShape box;
  box.SetAsBox(0.5f, 0.5f);
  b2CircleShape ball;
  ball.m_radius = 0.5f;
  place.type = b2_dynamicBody;
  for (int i = 0; i < 150; i++) {
    place.position.Set(i % 15 * 1.1f + i / 15 * 0.2f, 1 + i / 15 * 1.2f);
    world.CreateBody(&place)->CreateFixture(i % 4 ? static_cast<b2Shape *>(&box) : &ball, 1);
  }
  for (int step = 0; step < 200; step++) world.Step(1 / 60.0f, 8, 3);
  float height = 0;
  for (b2Body *body = world.GetBodyList(); body; body = body->GetNext()) height += body->GetPosition().y;
  printf("%d %.3f\n", world.GetContactCount(), height);
}
